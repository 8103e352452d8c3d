"""Proxies on loopback. Whatever they are asked for, they reach only the one local port that they were given."""

import socket
import threading
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        proxy = self.server
        proxy.seen.append((self.path, self.headers))
        if made_up := proxy.intercept(self.path):
            self._answer(*made_up)
        elif not urlsplit(self.path).path.startswith(f"{proxy.prefix}/"):
            self._answer(404, {}, b"outside the prefix")
        else:
            self._pass_on(proxy, urlsplit(self.path))

    def _pass_on(self, proxy, parts):
        headers = {**self.headers, **proxy.added, "Host": f"127.0.0.1:{proxy.target}"}
        body = self.rfile.read(int(self.headers["Content-Length"])) if self.command == "POST" else None
        with closing(HTTPConnection("127.0.0.1", proxy.target)) as upstream, suppress(OSError, HTTPException):
            upstream.request(self.command, f"{parts.path.removeprefix(proxy.prefix)}?{parts.query}", body, headers)
            proxy.upstreams.append(upstream.sock)
            answer = upstream.getresponse()
            kept = {name: text for name, text in answer.headers.items() if name != "Transfer-Encoding"}
            self._answer(answer.status, kept, answer.read() if proxy.buffers else b"")
            while chunk := answer.read1():
                self.wfile.write(chunk)

    do_POST = do_GET

    def do_CONNECT(self):
        self.server.seen.append((self.path, self.headers))
        self._answer(403, {}, b"")

    def _answer(self, status, headers, body):
        self.send_response_only(status)
        for name, text in headers.items():
            self.send_header(name, text)
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def proxy_to(port, prefix="", buffers=False, added=(), intercept=lambda path: None):
    """It serves as a forward or a reverse proxy. `intercept` may give a status, headers and a body of its own."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as proxy:
        proxy.target, proxy.prefix, proxy.buffers, proxy.intercept = port, prefix, buffers, intercept
        proxy.added, proxy.seen, proxy.upstreams = dict(added), [], []
        proxy.url = f"http://127.0.0.1:{proxy.server_port}{prefix}"
        threading.Thread(target=proxy.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
            for upstream in proxy.upstreams:
                with suppress(OSError):
                    upstream.shutdown(socket.SHUT_RDWR)
