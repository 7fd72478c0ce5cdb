"""Run a whole study on a cluster. It takes the arguments of `raytl run`.

ray job submit --working-dir . -- python jobs/study.py STUDY.yaml --data s3://BUCKET/raw --out s3://BUCKET/out
"""

import sys

from raytl.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
