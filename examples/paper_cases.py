"""The two cases of Wu et al. 2024 on P6H6: constant flow, and flow that is optimised too."""

import gridheat as gh

study = gh.networks.example("p6h6")
constant = gh.solve(study, flow="constant")
variable = gh.solve(study, flow="variable")

for title, result in {"Case 1, constant flow": constant, "Case 2, variable flow": variable}.items():
    print(f"{title}: {result.cost:,.0f} USD, {result.curtailed_mwh:.1f} MWh of wind curtailed")
print(f"Variable flow saves {1 - variable.cost / constant.cost:.2%}.")

print(variable.write_report("out/paper_cases", overwrite=True))
