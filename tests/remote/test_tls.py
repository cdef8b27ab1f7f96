"""A certificate from an operator's own CA, as plain openssl makes it."""

import shutil
import subprocess

import pytest
from small_studies import plant

import gridheat as gh

COMMANDS = (
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ca.key -out ca.pem -subj /CN=ca",
    "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out request -subj /CN=heat",
    "x509 -req -in request -CA ca.pem -CAkey ca.key -CAcreateserial -extfile names -out cert.pem",
)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_it_is_trusted_once_it_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GRIDHEAT_TOKEN", "a-token-for-this-test-only")
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1\n")
    for command in COMMANDS:
        subprocess.run(["openssl", *command.split()], check=True, capture_output=True)
    study = plant([5], [1])
    study.add_electric_boiler("rod", "b", "n", max_p_mw=1)
    power, heat = gh.split(study)
    with gh.serve(heat, port=0, tls_cert="cert.pem", tls_key="key.pem") as service:
        with pytest.raises(gh.InputError, match="not trusted"):
            gh.solve(power, heat_url=service.url)
        assert gh.solve(power, heat_url=service.url, heat_ca="ca.pem").cost == pytest.approx(290)
