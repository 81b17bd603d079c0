"""What a figure shows. Whatever stores data for a figure uses this, so it draws nothing itself."""
