"""Compare methods on a cluster. It takes the arguments of `raytl evaluate`.

ray job submit --working-dir . -- python jobs/evaluate.py s3://BUCKET/store --out s3://BUCKET/run
"""

import sys

from raytl.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
