"""These run against the installed package and its own fixture. tests/clients/ builds it and starts them."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest


class Relay(BaseHTTPRequestHandler):
    def do_POST(self):
        proxy, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        proxy.bodies.append(body)
        fault = proxy.faults.pop(0) if proxy.faults else proxy.lasting_fault
        if fault == "bad gateway":
            return self.send_error(502)
        proxy.is_open.wait()
        headers = {name: value.encode("latin-1") for name, value in self.headers.items()}
        answer = proxy.upstream.request(self.command, self.path, content=body, headers=headers)
        if fault != "lost answer":
            self.send_response(answer.status_code)
            self.end_headers()
            self.wfile.write(answer.content)
        return None

    do_GET = do_DELETE = do_POST

    def log_message(self, *_):
        pass


@pytest.fixture
def proxy(tempobill):
    """Stands between a client and the stack. It notes each request's body, and can fail or stall."""
    with (
        ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server,
        httpx.Client(base_url=tempobill.details["api_url"], verify=False, timeout=60) as server.upstream,
    ):
        server.url, server.is_open = f"http://127.0.0.1:{server.server_port}", threading.Event()
        server.bodies, server.faults, server.lasting_fault = [], [], None
        server.is_open.set()
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.is_open.set()
        server.shutdown()
