"""The two cases of Wu et al. 2024 on P6H6, constant flow and variable flow, beside a baseline without pipe storage."""

import gridheat as gh

comparison = gh.compare(gh.networks.example("p6h6"), benders=False)
print(comparison)

case_1, case_2 = comparison.results["Constant flow"], comparison.results["Variable flow"]
print(f"Case 2 costs {1 - case_2.cost / case_1.cost:.2%} less than Case 1.")

print(comparison.write_report("out/paper_cases", overwrite=True))
