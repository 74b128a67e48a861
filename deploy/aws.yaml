# A Ray cluster on EC2: an on-demand head and four spot workers.
# Create the instance profiles with aws-roles.yaml. Then, from the root of the checkout:
#   ray up deploy/aws.yaml
cluster_name: distlm
auth_mode: token
max_workers: 4

provider:
  type: aws
  # CHANGE-ME: the bucket's region.
  region: us-west-2
  # Otherwise `ray down` only stops the head, and its disk is still billed.
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: rayproject/ray:2.61.0-py311-cpu
  container_name: distlm
  run_options:
    - --ulimit nofile=65536:65536
    - --env RAY_USAGE_STATS_ENABLED=0
    # With statistics off, Ray still posts one note to say so, unless it is sent nowhere.
    - --env RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9

head_node_type: head
available_node_types:
  head:
    # Keeps shards off the head, where they could take the driver's memory.
    resources: {CPU: 0}
    node_config:
      InstanceType: m6i.xlarge
      IamInstanceProfile: {Name: distlm-head}
      # Shards spill to this disk, and Ray's default machine image fills over half of it.
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 300, VolumeType: gp3, Encrypted: true}

  # Two spot markets are seldom reclaimed together. With min_workers at 0, each job asks for the
  # workers that its input needs. At a fixed number, the autoscaler replaces those that are lost.
  spot-intel:
    min_workers: 2
    max_workers: 2
    resources: {}
    node_config:
      InstanceType: m6i.2xlarge
      InstanceMarketOptions: {MarketType: spot}
      # The launcher gives workers no role of its own accord, and shards use S3 directly.
      IamInstanceProfile: {Name: distlm-worker}
      BlockDeviceMappings: *disk
  spot-amd:
    min_workers: 2
    max_workers: 2
    resources: {}
    node_config:
      InstanceType: m6a.2xlarge
      InstanceMarketOptions: {MarketType: spot}
      IamInstanceProfile: {Name: distlm-worker}
      BlockDeviceMappings: *disk

# Named one by one, so that data and .venv in the checkout stay where they are.
file_mounts:
  /opt/distlm/distlm: distlm
  /opt/distlm/pyproject.toml: pyproject.toml
  /opt/distlm/README.md: README.md
  /opt/distlm/LICENSE: LICENSE
rsync_exclude: ["**/__pycache__"]

# s3fs moves botocore and distlm needs NumPy 2, so the image's boto3 and pandas must move too.
setup_commands:
  - pip install --no-cache-dir /opt/distlm boto3 "pandas>=2.2.2"
head_setup_commands: []

# The dashboard stays on the head's loopback interface, because the token travels unencrypted.
head_start_ray_commands:
  - ray stop
  - >-
    ray start --head --port=6379 --object-manager-port=8076 --disable-usage-stats
    --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379 --object-manager-port=8076 --disable-usage-stats
