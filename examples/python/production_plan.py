"""Read a production plan from an MPS file, solve it, and price its scarce resources."""

from pathlib import Path

import thalweg

program = thalweg.read_mps(Path(__file__).with_suffix(".mps"))
plan = program.solve()

print(f"{program.name}: a profit of {plan.fun:.2f}")
for product, amount in zip(program.column_names, plan.x, strict=True):
    print(f"  make {amount:6.1f} {product.lower()}")
print("One more unit of a limit changes the profit by:")
for row, price in zip(program.row_names, plan.duals, strict=True):
    print(f"  {row.lower():8} {price + 0.0:6.2f}")
