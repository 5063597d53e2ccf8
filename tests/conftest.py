import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow down small matrices

from hypothesis import settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=int(os.environ.get("EXAMPLES", 40))
)
settings.load_profile("seeded")
