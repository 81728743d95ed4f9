"""The bed's S3 server, moto's, with one bucket: python -m cluster.bed.s3 ADDRESS LATENCY"""

import logging
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

from moto.server import create_backend_app
from werkzeug.serving import make_server

from cluster.bed.layout import BUCKET, S3_PORT


def serve(address: str, latency: float) -> None:
    moto = create_backend_app("s3")
    moto.test_client().put(f"/{BUCKET.removeprefix('s3://')}")

    def answer(request: dict[str, Any], respond: Callable[..., Any]) -> Iterable[bytes]:
        time.sleep(latency)
        return moto(request, respond)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(address, S3_PORT, answer, threaded=True)
    print(f"S3 at {address}:{S3_PORT}", flush=True)
    server.serve_forever()


if __name__ == "__main__":
    serve(sys.argv[1], float(sys.argv[2]))
