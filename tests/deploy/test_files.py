"""The files that need Docker, Kubernetes or AWS, checked as far as they can be without them."""

import copy
import gzip
import json
import re
import shlex
from importlib.resources import files

import jsonschema
import pytest
import yaml

from distlm.cli.main import _parser
from tests.data import ROOT, shared

DEPLOY = ROOT / "deploy"


def documents(name):
    # Through JSON, so that an edit to one use of an anchor leaves the others alone.
    return json.loads(json.dumps(list(yaml.safe_load_all((DEPLOY / name).read_text()))))


@pytest.fixture
def rayjob():
    (job,) = (found for found in documents("rayjob.yaml") if found["kind"] == "RayJob")
    return job


@pytest.fixture
def aws():
    return documents("aws.yaml")[0]


def strict(schema):
    """Kubernetes rejects a field that its schema does not list. JSON Schema has to be told to."""
    schema = dict(schema)
    if "properties" in schema:
        schema["properties"] = {name: strict(of) for name, of in schema["properties"].items()}
        schema.setdefault("additionalProperties", False)
    for keyword in ("items", "additionalProperties"):
        if isinstance(schema.get(keyword), dict):
            schema[keyword] = strict(schema[keyword])
    return schema


@pytest.fixture(scope="module")
def kuberay():
    text = gzip.decompress(shared("schemas/ray.io_rayjobs.yaml.gz").read_bytes())
    spec = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
    (version,) = (version for version in spec["versions"] if version["storage"])
    schema = strict(version["schema"]["openAPIV3Schema"])
    schema["properties"]["apiVersion"] = {"enum": [f"{spec['group']}/{version['name']}"]}
    return jsonschema.Draft4Validator(schema)


@pytest.fixture(scope="module")
def launcher():
    schema = json.loads((files("ray") / "autoscaler/ray-schema.json").read_text())
    return jsonschema.Draft7Validator(schema)


def changed(document, path, value):
    document = place = copy.deepcopy(document)
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    for step in steps:
        place = place[step]
    place[last] = value
    return document


def test_the_rayjob_fits_kuberays_schema(kuberay, rayjob):
    kuberay.validate(rayjob)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("apiVersion", "ray.io/v2"),
        ("spec.shutdownAfterJobFinished", True),
        ("spec.backoffLimit", "3"),
        ("spec.rayClusterSpec.authOptions.mode", "tokens"),
        ("spec.rayClusterSpec.headGroupSpec.rayStartParams.num-cpus", 0),
        ("spec.rayClusterSpec.workerGroupSpecs.0.template.spec.containers.0.volumeMount", []),
        ("spec.submitterPodTemplate.spec.containers.0.resources.limits.memory", "1GB"),
    ],
)
def test_a_mistake_in_the_rayjob_is_caught(kuberay, rayjob, path, value):
    assert not kuberay.is_valid(changed(rayjob, path, value))


def test_the_rayjob_is_guarded_retried_and_cleared_away(rayjob):
    spec = rayjob["spec"]
    cluster = spec["rayClusterSpec"]
    assert spec["backoffLimit"] > 0 and spec["shutdownAfterJobFinishes"]
    assert cluster["authOptions"] == {"mode": "token"}
    assert cluster["headGroupSpec"]["rayStartParams"]["num-cpus"] == "0"
    scratch = parse(spec["entrypoint"]).scratch
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        pod = group["template"]["spec"]
        (container,) = pod["containers"]
        mounts = {mount["mountPath"]: mount["name"] for mount in container["volumeMounts"]}
        assert mounts[scratch] in [volume["name"] for volume in pod["volumes"]]
        assert {"name": "RAY_USAGE_STATS_ENABLED", "value": "0"} in container["env"]
        assert pod["serviceAccountName"] == documents("rayjob.yaml")[0]["metadata"]["name"]


def test_the_cluster_file_fits_rays_schema(launcher, aws):
    launcher.validate(aws)


@pytest.mark.parametrize(
    ("path", "value"),
    [("auth_mode", "tokens"), ("setup_command", []), ("available_node_types.head.min_worker", 1)],
)
def test_a_mistake_in_the_cluster_file_is_caught(launcher, aws, path, value):
    assert not launcher.is_valid(changed(aws, path, value))


def test_ec2_would_accept_each_node_and_only_workers_are_spot(aws):
    """Ray's schema leaves node_config open, and the launcher hands it to RunInstances."""
    import botocore.session
    from botocore.validate import validate_parameters

    ec2 = botocore.session.get_session().get_service_model("ec2")
    request = ec2.operation_model("RunInstances").input_shape
    profiles = [
        resource["Properties"]["InstanceProfileName"]
        for resource in documents("aws-roles.yaml")[0]["Resources"].values()
        if resource["Type"] == "AWS::IAM::InstanceProfile"
    ]
    for name, node in aws["available_node_types"].items():
        config = node["node_config"]
        validate_parameters(config | {"MinCount": 1, "MaxCount": 1}, request)
        assert config["InstanceType"] in request.members["InstanceType"].enum
        assert config["IamInstanceProfile"]["Name"] in profiles
        assert ("InstanceMarketOptions" in config) == (name != aws["head_node_type"])
    assert aws["auth_mode"] == "token"


def test_the_image_and_the_cluster_file_install_the_same_files_on_the_same_ray(rayjob, aws):
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    copies = re.findall(r"^COPY --\S+ (.*) \S+$", dockerfile, re.MULTILINE)
    copied = set(" ".join(copies).split())
    kept = re.findall(r"^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    assert copied == set(kept) == set(aws["file_mounts"].values())
    assert all((ROOT / name).exists() for name in copied)
    assert all(command in dockerfile for command in aws["setup_commands"])
    image = aws["docker"]["image"]
    assert f"FROM {image}\n" in dockerfile
    assert f":{rayjob['spec']['rayClusterSpec']['rayVersion']}-py311" in image


def parse(command):
    return _parser().parse_args(shlex.split(command, comments=True)[1:])


@pytest.mark.parametrize("name", ["docs/how-to/deploy.md", "deploy/submit.sh"])
def test_the_commands_that_are_shown_parse(name):
    text = (ROOT / name).read_text().replace("\\\n", " ")
    shown = re.findall(r"(?:distlm|submit\.sh) [a-z]+ (?:s3:/)?/[^`\n]*", text)
    assert shown
    for command in shown:
        parse(command)
