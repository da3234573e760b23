"""A stand-in for a model's server: real HTTP on loopback, with scripted replies."""

import contextlib
import json
import threading
import time
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Request:
    number: int
    path: str
    headers: dict
    body: dict
    time: float

    @property
    def text(self):
        return "\n".join(message["content"] for message in self.body["messages"])


def raw(status, body, headers=None):
    """Return a response with this status, body and headers.

    Like every response here, it is a function that takes the connection and writes to it.
    """
    data = body.encode() if isinstance(body, str) else json.dumps(body).encode()

    def send(connection):
        connection.send_response(status)
        for name, value in {"Content-Length": len(data), **(headers or {})}.items():
            connection.send_header(name, value)
        connection.end_headers()
        connection.wfile.write(data)

    return send


def completion(text, finish="stop", **usage):
    choice = {
        "index": 0,
        "message": {"role": "assistant", "content": text},
        "finish_reason": finish,
    }
    usage = {"prompt_tokens": 1000, "completion_tokens": 100, **usage}
    return raw(200, {"choices": [choice], "usage": usage}, {"Content-Type": "application/json"})


def error(status, message, headers=None, **fields):
    return raw(status, {"error": {"message": message, **fields}}, headers)


def hang_up(connection):
    connection.close_connection = True


def trickle(connection):
    connection.send_response(200)
    connection.send_header("Content-Length", 10_000)
    connection.end_headers()
    for _ in range(600):
        connection.wfile.write(b"\n")
        connection.wfile.flush()
        time.sleep(0.1)


class ModelServer(ThreadingHTTPServer):
    """A ModelServer answers with the items of `script`, and after those with `respond(request)`.

    An answer that is a string is sent as a chat completion with that text.
    """

    daemon_threads = True
    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/v1"
        self.requests = []
        self.script = []
        self.models = error(404, "no such path")
        self.respond = lambda request: f"x*y + {request.number}*x"
        self.lock = threading.Lock()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """Ignore errors in a connection, because tests kill clients on purpose."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        server = self.server
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        headers = {name.lower(): value for name, value in self.headers.items()}
        with server.lock:
            request = Request(len(server.requests) + 1, self.path, headers, body, time.monotonic())
            server.requests.append(request)
            response = server.script.pop(0) if server.script else None
        response = server.respond(request) if response is None else response
        with contextlib.suppress(OSError):
            (completion(response) if isinstance(response, str) else response)(self)

    def do_GET(self):
        self.server.models(self)

    def log_message(self, *_):
        pass
