# An autoscaling cluster on AWS. docs/cluster.md has the steps; run `ray up cluster.yaml` from this folder.
cluster_name: raytl
auth_mode: token  # `ray up` copies ~/.ray/auth_token to the head, and the head to each worker

max_workers: 12
upscaling_speed: 4.0
idle_timeout_minutes: 3

provider:
  type: aws
  region: us-east-1  # that of your bucket
  cache_stopped_nodes: false
  # Ray's own security group admits SSH, and traffic between the nodes. Open nothing more.

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  # raytl reads `resources` and `max_workers` here, to know how many workers it can ask for.
  head:
    max_workers: 0
    resources: {CPU: 0}  # its CPUs serve the driver and the autoscaler, and no job can exhaust its memory
    node_config:
      InstanceType: m7i.xlarge
      ImageId: &ubuntu resolve:ssm:/aws/service/canonical/ubuntu/server/24.04/stable/current/amd64/hvm/ebs-gp3/ami-id
      IamInstanceProfile: {Name: raytl-head}
      MetadataOptions: &metadata {HttpTokens: required}
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 120, VolumeType: gp3, Encrypted: true}
  cpu:
    min_workers: 0
    max_workers: 8
    resources: {CPU: 16, no_gpu: 1}  # work that needs no GPU asks for no_gpu, and so never rents one
    node_config:
      InstanceType: m7i.4xlarge
      ImageId: *ubuntu
      IamInstanceProfile: {Name: raytl-worker}  # Ray gives workers no rights of its own accord
      InstanceMarketOptions: {MarketType: spot}
      MetadataOptions: *metadata
      BlockDeviceMappings: *disk
  gpu:
    min_workers: 0
    max_workers: 4
    resources: {CPU: 4, GPU: 1}  # four neural workers, each with a CPU and a quarter of the GPU
    node_config:
      InstanceType: g4dn.xlarge
      ImageId: resolve:ssm:/aws/service/deeplearning/ami/x86_64/base-oss-nvidia-driver-gpu-ubuntu-24.04/latest/ami-id
      IamInstanceProfile: {Name: raytl-worker}
      InstanceMarketOptions: {MarketType: spot}
      MetadataOptions: *metadata
      BlockDeviceMappings: *disk

# Every node installs raytl from these. A job's uploaded working directory comes before the installed code.
file_mounts:
  ~/package/pyproject.toml: ./pyproject.toml
  ~/package/README.md: ./README.md
  ~/package/raytl: ./raytl
  ~/package/jobs/studies: ./jobs/studies
cluster_synced_files: []
rsync_exclude: ["**/__pycache__"]

setup_commands:
  - sudo apt-get -o DPkg::Lock::Timeout=600 update && sudo apt-get -o DPkg::Lock::Timeout=600 install -y python3-venv
  - test -d ~/venv || (/usr/bin/python3 -m venv ~/venv && echo 'export PATH="$HOME/venv/bin:$PATH"' >> ~/.bashrc)
  - ~/venv/bin/pip install uv
  # All nodes must have the same Ray and torch, whenever they start. Only those with a GPU's driver get CUDA.
  - >-
    cd ~/package && ~/venv/bin/uv pip install --python ~/venv --compile-bytecode --torch-backend auto
    '.[neural,s3]' ray==2.61.0 torch==2.13.0 boto3
head_setup_commands: []
worker_setup_commands: []

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; ray start --head --port=6379 --autoscaling-config=~/ray_bootstrap_config.yaml
    --num-cpus=0 --dashboard-host=127.0.0.1 --disable-usage-stats
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
