"""Where a store keeps its own records, beside the Zarr arrays."""

FORMAT_VERSION = 2
# Of the methods that automatic jobs use. Raise it when those improve, and keep the earlier ones:
# a store ends by the edition that began it.
EDITION = 2
FIRST_FORMAT_WITH_SHARDS = 2

PRIVATE = "_sthpc"
MANIFEST = f"{PRIVATE}/manifest.json"
DEFAULTS = f"{PRIVATE}/defaults.json"
VERSIONS = f"{PRIVATE}/versions.json"
OWNED = f"{PRIVATE}/owned.json"
TASKS = f"{PRIVATE}/tasks.json"
JOURNAL = f"{PRIVATE}/journal"
RESULTS = f"{PRIVATE}/results"
PACKS = f"{PRIVATE}/packs"
RUNS = f"{PRIVATE}/runs"
LOCK = f"{PRIVATE}/lock"
SUBMISSION = f"{PRIVATE}/submission.json"
BEGUN_BY = f"{PRIVATE}/begun-by"
FAULTS = f"{PRIVATE}/faults.json"
FAILED = f"{PRIVATE}/failed"
MOVING = f"{PRIVATE}/moving"
FAILURES = f"{PRIVATE}/failures.log"

PUBLISHED = "published"  # the journal's key for the metadata and the small variables
COMPLETE = "complete"
UNFINISHED = "UNFINISHED: some values are not computed yet. Run the job again to resume it."
CASES_FAILED = "UNFINISHED: some cases failed, and `case_error` says why."
