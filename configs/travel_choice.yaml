# A multinomial logit: how does the way to work depend on its distance?
#
# The counts were simulated for 50 people at each distance, with log odds against cycling of -2 + 0.35 * km for the
# bus and -2.5 + 0.5 * km for the car.

target:
  data:
    km: [1, 1, 1, 3, 3, 3, 6, 6, 6, 12, 12, 12]
    mode: [bike, bus, car, bike, bus, car, bike, bus, car, bike, bus, car]
    people: [38, 7, 5, 27, 8, 15, 6, 19, 25, 3, 9, 38]
  model: |
    bus[2] ~ normal(0, 3)
    car[2] ~ normal(0, 3)
    mode ~ categorical(logit=[0, bus[0] + bus[1] * km, car[0] + car[1] * km], weights=people)
method: auto
params:
  seed: 42

quantities:
  shares_at_5_km: softmax([0, bus @ [1, 5], car @ [1, 5]])
