"""Stand-ins for remote storage: moto and a small WebHDFS server on loopback, and a fake GCS client.

Each has a `url` below which a test may write, Beam's `flags` for reaching it, `put` and `get` by
paths relative to that URL, and a count of the bytes of content that it has `sent`.
"""

import io
import json
import logging
import threading
import time
import uuid
from pathlib import Path

from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response


def _serve(application):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    return server


class Disk:
    flags = ()

    def __init__(self, folder):
        self.url = str(folder)

    def put(self, name, content):
        path = Path(self.url, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

    def get(self, name):
        return Path(self.url, name).read_bytes()


class S3:
    def __init__(self):
        import boto3
        from moto.server import create_backend_app

        self.sent = 0
        self._application = create_backend_app("s3")
        self.server = _serve(self._counted)
        endpoint = f"http://127.0.0.1:{self.server.port}"
        self.flags = (
            f"--s3_endpoint_url={endpoint}",
            "--s3_access_key_id=testing",
            "--s3_secret_access_key=testing",
            "--s3_region_name=us-east-1",
        )
        self._client = boto3.client(
            "s3",
            endpoint_url=endpoint,
            aws_access_key_id="testing",
            aws_secret_access_key="testing",
            region_name="us-east-1",
        )

    def reset(self):
        self._bucket = uuid.uuid4().hex
        self._client.create_bucket(Bucket=self._bucket)
        self.url = f"s3://{self._bucket}"

    def put(self, name, content):
        self._client.put_object(Bucket=self._bucket, Key=name, Body=content)

    def get(self, name):
        return self._client.get_object(Bucket=self._bucket, Key=name)["Body"].read()

    def _counted(self, environment, start):
        for part in self._application(environment, start):
            self.sent += len(part)
            yield part


class Hdfs:
    """Lists one level, gives folders a size of 0, and does not rename over a file, as HDFS does."""

    url = "hdfs://data"

    def __init__(self):
        self.sent = 0
        self.server = _serve(Request.application(self._respond))
        port = self.server.port
        self.flags = ("--hdfs_host=127.0.0.1", f"--hdfs_port={port}", "--hdfs_user=testing")

    def reset(self):
        self.files = {}
        self.is_read_only = False

    def put(self, name, content):
        self.files[f"/data/{name}"] = content

    def get(self, name):
        return self.files[f"/data/{name}"]

    def _children(self, path):
        below = (name[len(path) + 1 :] for name in list(self.files) if name.startswith(path + "/"))
        return sorted({name.partition("/")[0] for name in below})

    def _status(self, path, suffix=""):
        kind = "FILE" if path in self.files else "DIRECTORY"
        length = len(self.files.get(path, b""))
        return {"type": kind, "length": length, "modificationTime": 0, "pathSuffix": suffix}

    def _respond(self, request):
        path = request.path.removeprefix("/webhdfs/v1").rstrip("/")
        operation = request.args["op"]
        exists = path in self.files or bool(self._children(path))
        if operation == "CREATE" and self.is_read_only:
            return _hdfs_error(403, "AccessControlException", "Permission denied")
        if operation == "CREATE" and "datanode" not in request.args:
            return Response(status=307, headers={"Location": request.url + "&datanode=1"})
        if operation == "CREATE":
            self.files[path] = request.get_data()
            return Response(status=201)
        if operation == "DELETE":
            return _json({"boolean": self.files.pop(path, None) is not None})
        if operation == "RENAME":
            is_possible = exists and request.args["destination"] not in self.files
            if is_possible:
                self.files[request.args["destination"]] = self.files.pop(path)
            return _json({"boolean": is_possible})
        if not exists:
            return _hdfs_error(404, "FileNotFoundException", f"File does not exist: {path}")
        if operation == "GETFILESTATUS":
            return _json({"FileStatus": self._status(path)})
        if operation == "LISTSTATUS":
            statuses = [self._status(f"{path}/{name}", name) for name in self._children(path)]
            return _json({"FileStatuses": {"FileStatus": statuses or [self._status(path)]}})
        start = int(request.args["offset"])
        content = self.files[path][start : start + int(request.args["length"])]
        self.sent += len(content)
        return Response(content)


def _json(value, status=200):
    return Response(json.dumps(value), status, content_type="application/json")


def _hdfs_error(status, name, message):
    return _json({"RemoteException": {"exception": name, "message": message}}, status)


class Gcs:
    """Takes the place of Beam's `GcsIO`, for reading. Like that, it fills a buffer at each read."""

    url = "gs://bucket"
    flags = ()

    def __init__(self):
        self.sent = 0
        self._files = {}

    def put(self, name, content):
        self._files[f"{self.url}/{name}"] = content

    def get_bucket(self, name):
        return self if name == "bucket" else None

    def exists(self, path):
        return path in self._files

    def list_files(self, prefix, with_metadata):
        if not prefix.startswith(self.url + "/"):
            raise OSError("404")
        for path in sorted(self._files):
            if path.startswith(prefix):
                yield path, (len(self._files[path]), time.time())

    def open(self, path, mode, read_buffer_size=2**24, mime_type=None):
        return _BlobReader(self, self._files[path], read_buffer_size)


class _BlobReader(io.BytesIO):
    def __init__(self, store, content, buffer_size):
        super().__init__(content)
        self._store = store
        self._size = len(content)
        self._buffer_size = buffer_size

    def read(self, size):
        self._store.sent += min(max(size, self._buffer_size), self._size - self.tell())
        return super().read(size)
