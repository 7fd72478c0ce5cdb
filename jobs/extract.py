"""Extract features on a cluster. It takes the arguments of `raytl extract`.

ray job submit --working-dir . -- python jobs/extract.py s3://BUCKET/raw --out s3://BUCKET/store
"""

import sys

from raytl.cli import main

if __name__ == "__main__":
    sys.exit(main(["extract", *sys.argv[1:]]))
