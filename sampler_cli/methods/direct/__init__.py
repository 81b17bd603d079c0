"""Methods whose draws are independent."""
