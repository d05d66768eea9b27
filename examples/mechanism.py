"""Read the mechanism from the σ = 0 ensemble: which of two channels carries the rate? About half a minute."""

import numpy as np

from grqtst_ase import GRQTST
from grqtst_ase.models import REDUCED, TwoChannel

job = GRQTST(TwoChannel().atoms(), REDUCED.temperature_K(beta=3), sigma_windows="constrained", beads=32, seed=1)
result = job.run(rel_error=0.1)
print(result)

if result.seam is not None and (centroids := result.seam.centroids()):
    x, y = np.transpose([atoms.positions[:, 0] for atoms in centroids])
    share = np.average(x > y, weights=result.seam.ring_weights())
    print(f"Of {len(centroids)} rings at σ = 0, a weighted {share:.0%} go through the x channel.")
