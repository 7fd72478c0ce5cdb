import re

import pytest

import bootstrap
from raytl.engine.core import Engine
from tests.conftest import SLOW
from tests.engine.machine import ROOT, Machine


@pytest.mark.parametrize(
    ("pip_config", "expected"),
    [
        ("", {}),
        (
            ":env:.index-url='https://b/?k=1'\nglobal.index-url='https://a'",
            {"UV_DEFAULT_INDEX": "https://b/?k=1"},
        ),
        ("global.cert='/own.crt'\nlist.format='columns'", {"SSL_CERT_FILE": "/own.crt"}),
        ("install.no-index='true'", None),
    ],
)
def test_uv_goes_where_pip_would_or_is_left_out(pip_config, expected):
    assert bootstrap.uv_settings(pip_config) == expected


@pytest.mark.parametrize("broken", [None, "uv"])
def test_pip_installs_what_uv_could_not(monkeypatch, broken):
    installers = []

    def tool(name, *arguments, **_):
        installers.extend([name] * ("--editable" in arguments))
        return name != broken

    monkeypatch.setattr(bootstrap, "tool", tool)
    monkeypatch.setattr(bootstrap, "pip_config", str)
    assert bootstrap.install("neural", compiled=False)
    assert installers == (["uv", "pip"] if broken else ["uv"])


def test_every_dependency_has_a_lower_bound_to_test_at():
    pins = bootstrap.lower_bounds("neural,s3,live,test")
    assert all(re.fullmatch(r"[\w\[\],-]+==[0-9.]+", pin) for pin in pins)
    assert {"ray[default,tune]", "torch", "pylsl"} <= {pin.partition("==")[0] for pin in pins}


def test_the_quick_tests_cannot_start_ray():
    with pytest.raises(AssertionError, match="mark `ray`"):
        Machine()
    with pytest.raises(pytest.fail.Exception, match="mark the test `ray`"):
        Engine().session()


def test_the_list_of_slow_tests_is_current():
    code = "".join(file.read_text() for file in (ROOT / "tests").rglob("test_*.py"))
    assert [name for name in SLOW if f"def {name}(" not in code] == []
