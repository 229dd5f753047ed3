"""API keys, and the guards of a service that has none."""

import pytest

from tests.servers import request
from tests.service.common import SMALL, assert_refused, new_session, post
from warmqp import WarmqpError
from warmqp_service import running

ANN, BOB = {"Authorization": "Bearer key-of-ann"}, {"Authorization": "bearer key-of-bob"}


@pytest.fixture(scope="module")
def keyed():
    with running(api_keys="key-of-ann, key-of-bob") as url:
        yield url


@pytest.mark.parametrize("value", [None, "", "Bearer", "Bearer key-of-an", "Basic key-of-ann", "Bearer é"])
@pytest.mark.usefixtures("both_ways")
def test_a_wrong_key_is_a_401(keyed, value):
    headers = {} if value is None else {"Authorization": value}
    for method, path in (("POST", "/v1/solve"), ("POST", "/v1/sessions/a/solve"), ("GET", "/metrics")):
        response = request(method, keyed + path, headers=headers)
        assert_refused(response, 401, "API key")
        assert response.headers["WWW-Authenticate"] == "Bearer" and b"key-of" not in response.data


def test_health_and_the_manual_need_no_key(keyed):
    for path in ("/healthz", "/readyz", "/docs", "/openapi.json"):
        assert request("GET", keyed + path).status == 200


@pytest.mark.usefixtures("both_ways")
def test_the_session_of_another_key_is_a_404(keyed):
    session = new_session(keyed, Idempotency_Key="same", **ANN)
    for method, path, body in (
        *(("GET", path, None) for path in ("", "/problem")),
        *(("POST", path, {}) for path in ("/solve", "/fork", "/sensitivity")),
        ("PATCH", "", {"changes": {}}),
        ("DELETE", "", None),
    ):
        assert_refused(request(method, session + path, json=body, headers=BOB), 404)
    assert request("GET", f"{keyed}/v1/sessions", headers=BOB).json()["sessions"] == []
    bobs = new_session(keyed, Idempotency_Key="same", **BOB)
    assert bobs != session and post(f"{session}/solve", **ANN).json()["revision"] == 1
    assert (
        request("DELETE", bobs, headers=BOB).status == request("DELETE", session, headers=ANN).status == 204
    )


def test_a_web_page_cannot_drive_a_service_without_keys(url):
    session = new_session(url)
    rebound = {"Host": "evil.example:8000"}
    assert_refused(request("GET", f"{url}/v1/sessions", headers=rebound), 403, "allowed_hosts")
    assert_refused(request("GET", f"{url}/metrics", headers=rebound), 403)
    assert_refused(post(f"{session}/solve", Host="127.0.0.1.evil.example"), 403)
    for origin in ("https://evil.example", "null", "http://127.0.0.1:1"):
        assert_refused(post(f"{session}/fork", Origin=origin), 403, "origin")
    for kind in ("text/plain", "application/x-www-form-urlencoded", "text/plain; application/json"):
        assert_refused(request("POST", f"{session}/solve", body=b"{}", headers={"Content-Type": kind}), 415)
    preflight = request("OPTIONS", f"{session}/solve", headers={"Origin": "https://evil.example"})
    assert "Access-Control-Allow-Origin" not in preflight.headers
    assert post(f"{session}/solve", Origin=url).json()["revision"] == 1  # as /docs sends it


def test_addresses_and_listed_names_are_served():
    with running(allowed_hosts="qp.example") as url:
        for host in ("localhost:1", "QP.example", "[::1]:8000", "127.0.0.1"):
            assert post(f"{url}/v1/solve", {"problem": SMALL}, Host=host).status == 200


def test_without_keys_only_loopback_is_opened():
    with pytest.raises(WarmqpError, match="WARMQP_API_KEYS"), running(host="0.0.0.0", api_keys=" , "):
        pass


def test_running_ignores_the_environment(monkeypatch):
    monkeypatch.setenv("WARMQP_API_KEYS", "key-of-ann")
    with running() as url:
        assert request("GET", f"{url}/v1/sessions").status == 200
