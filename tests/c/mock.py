"""A server on loopback whose replies a test writes, byte by byte."""

import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from tests.servers import request


def reply(body, status=200, *headers):
    lines = [f"HTTP/1.1 {status} X", f"Content-Length: {len(body)}", "Connection: close", *headers, "", ""]
    return "\r\n".join(lines).encode() + body


def relayed(url, call):
    """The reply that the service at `url` gives to a call that the mock received."""
    headers = {name: value for name, value in call.headers.items() if name != "Host"}
    answer = request(call.method, url + call.path, body=call.body or None, headers=headers)
    return reply(answer.data, answer.status)


@contextmanager
def mock(answer, certificate=None):
    """Yield a URL, and the list of its calls. `answer(call)` returns all that is sent before hanging up."""
    calls = []

    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            call = SimpleNamespace(method=self.command, path=self.path, headers=self.headers, body=body)
            calls.append(call)
            self.wfile.write(answer(call))

        do_GET = do_POST = do_PATCH = do_DELETE = respond

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"{'https' if certificate else 'http'}://127.0.0.1:{server.server_port}", calls
        finally:
            server.shutdown()
            thread.join()
