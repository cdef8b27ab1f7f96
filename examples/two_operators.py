"""A power operator and a heat operator agree on a schedule over HTTP, and neither sends its network.

Here one script plays both. On two machines, use gridheat serve and gridheat solve --heat-url.
"""

import secrets

import gridheat as gh

study = gh.networks.example("p6h6")
power, heat = gh.split(study)
token = secrets.token_urlsafe()

with gh.serve(heat, token=token) as service:
    power_side = gh.solve(power, heat_url=service.url, heat_token=token)
    heat_side = service.wait()

print(f"Two operators: {power_side.cost:,.0f} USD after {power_side.rounds} rounds.")
print(f"One model:     {gh.solve(study).cost:,.0f} USD.")

print(power_side.write_report("out/two_operators/power", overwrite=True))
print(heat_side.write_report("out/two_operators/heat", overwrite=True))
