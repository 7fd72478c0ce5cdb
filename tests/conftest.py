import os

import pytest

# Tests run two at a time, and Ray must stay on loopback even where a test imports it by itself.
os.environ.update(
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    RAY_USAGE_STATS_ENABLED="0",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    AWS_EC2_METADATA_DISABLED="true",
)
os.environ.pop("RAY_ADDRESS", None)
os.environ.pop("RAYTL_DEBUG", None)

# Tests that take over 20 seconds with all their cases. They get the mark `slow`.
SLOW = (
    "test_each_papers_study_runs_from_the_datas_path_alone",
    "test_examples_run",
    "test_gain_over_the_unadapted_network",
    "test_noise_scores_at_chance",
    "test_a_real_sets_study_reproduces_the_table",
)


def pytest_configure(config):
    config.addinivalue_line("markers", "ray: starts or joins Ray; `bootstrap.py quick` leaves it out")
    config.addinivalue_line("markers", "slow: needs no Ray, but `bootstrap.py quick` leaves it out too")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The longest files go first, so that short ones keep both workers busy to the end."""
    for item in items:
        if item.originalname in SLOW:
            item.add_marker("slow")
    ray, slow = ({item.path for item in items if item.get_closest_marker(mark)} for mark in ("ray", "slow"))
    items.sort(key=lambda item: (item.path not in ray, item.path not in slow))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Ray never starts in this process, and a `Machine` serves only the tests that have the mark."""

    def refuse(*_):
        pytest.fail("Use `--workers 0`, or mark the test `ray` and start the command on a `Machine`.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("raytl.engine.core.open_session", refuse)
        patch.setattr("tests.engine.machine.Machine.may_use_ray", bool(item.get_closest_marker("ray")))
        return (yield)


@pytest.fixture
def store(tmp_path):
    """The place for a new store."""
    return tmp_path / "store"


@pytest.fixture(scope="session")
def lsl(tmp_path_factory):
    """pylsl, which sends to 127.0.0.1 alone, on ports and in a session of this process's own.

    liblsl reads its settings once, when it is first used, and falls back on multicast if they are wrong.
    """
    port, session = 20000 + os.getpid() % 1000 * 10, f"raytl-test-{os.getpid()}"
    settings = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    settings.write_text(
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        f"[ports]\nIPv6 = disable\nMulticastPort = {port}\nBasePort = {port + 1}\nPortRange = 8\n"
        f"[lab]\nSessionID = {session}\n"
        "[tuning]\nMulticastMinRTT = 0.05\nUnicastMinRTT = 0.05\n[log]\nlevel = -3\n"
    )
    os.environ["LSLAPICFG"] = str(settings)
    return pytest.importorskip("pylsl")
