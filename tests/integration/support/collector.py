"""An OTLP collector on OpenTelemetry's own messages and gRPC's own server. It prints each span as a line of JSON."""

import argparse
import json
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import grpc
from google.protobuf import any_pb2, duration_pb2
from google.protobuf.unknown_fields import UnknownFieldSet
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2 as messages
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2_grpc as service

parser = argparse.ArgumentParser()
parser.add_argument("protocol", choices=["http/protobuf", "grpc"])
parser.add_argument("port", type=int)
parser.add_argument("--tls", nargs=2, metavar=("KEY", "CHAIN"), help="PEM files, for gRPC")
parser.add_argument("--busy", type=int, default=0, help="turn this many batches away, to be sent again")
parser.add_argument("--wait", type=int, help="ask for so many seconds when busy, and fail on what comes sooner")
parser.add_argument("--reject", type=int, default=0, help="report this many spans of each batch as rejected")
options = parser.parse_args()
options.not_before = 0


def plain(attributes):
    return {it.key: getattr(it.value, it.value.WhichOneof("value")) for it in attributes}


def take(request, headers):
    options.busy -= 1
    assert time.monotonic() >= options.not_before, "too soon"
    if options.busy >= 0:
        options.not_before = time.monotonic() + (options.wait or 0)
        return None
    for group in request.resource_spans:
        for span in (span for scope in group.scope_spans for span in scope.spans):
            assert not UnknownFieldSet(span)
            line = {
                "trace": span.trace_id.hex(),
                "id": span.span_id.hex(),
                "parent": span.parent_span_id.hex(),
                "state": span.trace_state,
                "name": span.name,
                "kind": span.SpanKind.Name(span.kind),
                "start": span.start_time_unix_nano,
                "end": span.end_time_unix_nano,
                "failed": span.status.code == span.status.STATUS_CODE_ERROR,
                "message": span.status.message,
                "attributes": plain(span.attributes),
                "resource": plain(group.resource.attributes),
                "headers": {name.lower(): value for name, value in headers},
            }
            print(json.dumps(line), flush=True)
    return messages.ExportTraceServiceResponse(partial_success={"rejected_spans": options.reject})


class OverGrpc(service.TraceServiceServicer):
    def Export(self, request, context):
        response = take(request, context.invocation_metadata())
        if response or not options.wait:
            return response or context.abort(grpc.StatusCode.UNAVAILABLE, "busy")
        # A google.rpc.Status with a RetryInfo, whose own messages are in a package that is not installed.
        field = lambda number, message: bytes([number << 3 | 2, message.ByteSize()]) + message.SerializeToString()
        info = field(1, duration_pb2.Duration(seconds=options.wait))
        detail = any_pb2.Any(type_url="type.googleapis.com/google.rpc.RetryInfo", value=info)
        context.set_trailing_metadata([("grpc-status-details-bin", b"\x08\x08" + field(3, detail))])
        context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "busy")


class OverHttp(BaseHTTPRequestHandler):
    def do_POST(self):
        assert (self.path, self.headers["content-type"]) == ("/v1/traces", "application/x-protobuf")
        body = self.rfile.read(int(self.headers["content-length"]))
        response = take(messages.ExportTraceServiceRequest.FromString(body), self.headers.items())
        self.send_response(200 if response else 503)
        if options.wait and not response:
            self.send_header("Retry-After", self.date_time_string(time.time() + options.wait + 1))
        self.end_headers()
        self.wfile.write(response.SerializeToString() if response else b"")


if options.protocol == "grpc":
    server, address = grpc.server(ThreadPoolExecutor(1)), f"127.0.0.1:{options.port}"
    service.add_TraceServiceServicer_to_server(OverGrpc(), server)
    if options.tls:
        server.add_secure_port(address, grpc.ssl_server_credentials([[open(it, "rb").read() for it in options.tls]]))
    else:
        server.add_insecure_port(address)
    server.start()
    server.wait_for_termination()
else:
    HTTPServer(("127.0.0.1", options.port), OverHttp).serve_forever()
