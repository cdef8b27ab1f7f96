"""Who may talk to whom: tokens, addresses and certificates. No message here repeats a token or a URL's secrets."""

from __future__ import annotations

import hmac
import os
import re
import ssl
import warnings
from hashlib import sha256
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from gridheat.errors import Fault, InputError

TOKEN_VARIABLE = "GRIDHEAT_TOKEN"
SHORTEST_SAFE_TOKEN = 20
_MAKE_ONE = 'python -c "import secrets; print(secrets.token_urlsafe())"'


def find_token(token: object, position: int | None = None) -> str:
    """The given token, or else the environment's. The heat operator at ``position`` may have a variable of its own."""
    source = "The token"
    if token is None:
        names = [TOKEN_VARIABLE] if position is None else [f"{TOKEN_VARIABLE}_{position}", TOKEN_VARIABLE]
        source = next((name for name in names if os.environ.get(name, "").strip()), "")
        if not source:
            raise InputError(f"{TOKEN_VARIABLE} is not set. Both operators need the same secret in it: {_MAKE_ONE}")
        token = os.environ[source]
    if not isinstance(token, str) or not re.fullmatch(r"[!-~]{1,1024}", token.strip()):
        raise InputError(f"{source} must be a text of up to 1,024 ASCII letters, digits and signs, with no spaces.")
    return token.strip()


def is_token(authorization: str, token: str) -> bool:
    """Whether the header holds the token. Comparing digests takes the same time whatever the guess and its length."""
    scheme, _, offered = authorization.partition(" ")
    digests = (sha256(text.strip().encode(errors="replace")).digest() for text in (offered, token))
    return hmac.compare_digest(*digests) and scheme.lower() == "bearer"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def checked_url(url: object) -> str:
    """A service's address without a final slash. Warns if the token would travel in the clear."""
    example = "such as http://127.0.0.1:8642 or https://heat.example.org"
    if not isinstance(url, str):
        raise InputError(f"heat_url must be a text or a list of texts, {example}.")
    url = url.strip().rstrip("/")
    if re.search("[@?#]", url):
        raise InputError(f"A heat operator's URL must hold no password, query or fragment. Use {TOKEN_VARIABLE}.")
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.port != 0 and bool((parts.hostname or "").encode("idna"))
    except ValueError:
        sound = False
    if not sound or not url.isprintable() or " " in url:
        raise InputError(f'"{url[:200]}" is no URL of a heat operator. Give one {example}.')
    if parts.scheme == "http" and not is_loopback(parts.hostname or ""):
        warnings.warn(
            f"{url} is not encrypted: the token and all messages travel in the clear. Use https.", stacklevel=2
        )
    return url


def warn_if_exposed(host: str, token: str, encrypted: bool) -> None:
    if is_loopback(host):
        return
    if not encrypted:
        warnings.warn(f"Listening on {host} without TLS: the token and all messages travel in the clear.", stacklevel=2)
    if len(token) < SHORTEST_SAFE_TOKEN:
        warnings.warn(f"The token is short enough to be guessed. Make one with: {_MAKE_ONE}", stacklevel=2)


def trusting(ca: str | Path | None) -> ssl.SSLContext:
    """A client's context, which trusts the certificates in ``ca``, or else those of the system."""
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        cause = "holds no certificate in PEM form" if isinstance(error, ssl.SSLError) else "cannot be read"
        raise InputError(Fault(f"{cause}.", place=str(ca))) from None
    if ca is not None:  # from Python 3.13 on, strict checks would refuse a named CA as plain openssl makes it
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def check_certificate(certificate: str | Path | None, key: str | Path | None) -> None:
    if certificate is None:
        if key is not None:
            raise InputError("A TLS key needs its certificate: give --tls-cert (tls_cert) too.")
        return
    if missing := [path for path in (certificate, key) if path is not None and not os.path.isfile(path)]:
        raise InputError(Fault("there is no such file.", place=str(path)) for path in missing)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError:
        cause = "TLS needs a certificate and the key that belongs to it, readable, in PEM form and without a password."
        raise InputError(Fault(cause, place=str(certificate))) from None
