"""Machines whose clocks differ."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509

from gpuxc.execution.cluster import certificates, connection_file
from gpuxc.execution.cluster.errors import ClusterError
from gpuxc.execution.cluster.link import open_client


def test_a_new_service_suits_a_clock_that_is_a_day_slow(service):
    certificate = x509.load_pem_x509_certificate(connection_file.read(service.file).certificate.encode())
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(days=1)


@pytest.mark.parametrize(
    ("setting", "days", "cure"), [("SLOWEST_CLOCK", -3, "clocks$"), ("LIFETIME", -1, "restart the service")]
)
def test_a_certificate_of_another_time_is_named_as_the_cause(service, monkeypatch, setting, days, cure):
    monkeypatch.setattr(certificates, setting, timedelta(days=days))
    certificate, key = certificates.new_certificate_and_key()
    with pytest.raises(ClusterError, match=f"this machine's clock says.*{cure}"):
        open_client(replace(connection_file.read(service.file), certificate=certificate, key=key))
