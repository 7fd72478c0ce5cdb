"""Search a method's parameters on a cluster. It takes the arguments of `raytl tune`.

ray job submit --working-dir . -- python jobs/tune.py s3://BUCKET/store --out s3://BUCKET/search --method tca
"""

import sys

from raytl.cli import main

if __name__ == "__main__":
    sys.exit(main(["tune", *sys.argv[1:]]))
