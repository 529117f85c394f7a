"""client.py URL CA KEY...: stores and fetches each key with boto3, and prints those that came back whole."""

import io
import ssl
import sys
import urllib.error
import urllib.request

import boto3
from botocore.config import Config

url, ca, *keys = sys.argv[1:]
bucket = url.split(":")[0]
config = Config(signature_version="s3v4", s3={"addressing_style": "path"}, retries={"max_attempts": 5})
credentials = {"aws_access_key_id": "test", "aws_secret_access_key": "test-secret", "region_name": "us-east-1"}
s3 = boto3.client("s3", endpoint_url=url, verify=ca, config=config, **credentials)
tls = ssl.create_default_context(cafile=ca)


def send(url, **options):
    return urllib.request.urlopen(urllib.request.Request(url, **options), context=tls).read()


s3.create_bucket(Bucket=bucket)
for key in keys:
    place = {"Bucket": bucket, "Key": key}
    s3.put_object(Body=key.encode(), **place)
    assert s3.get_object(**place)["Body"].read() == key.encode(), key

    upload, download = (s3.generate_presigned_url(action, place) for action in ("put_object", "get_object"))
    send(upload, method="PUT", data=b"presigned", headers={"Content-Type": "text/plain"})
    assert send(download) == b"presigned", key
    try:
        send(download.replace(f"/{bucket}/", f"/{bucket}/other", 1))
        raise AssertionError("the server does not check signatures")
    except urllib.error.HTTPError as error:
        assert error.code == 403, error
    print(key)

# Large enough to go in several parts.
large, fetched = bytes(range(251)) * 80_000, io.BytesIO()
s3.upload_fileobj(io.BytesIO(large), bucket, "large//in parts")
s3.download_fileobj(bucket, "large//in parts", fetched)
assert fetched.getvalue() == large
