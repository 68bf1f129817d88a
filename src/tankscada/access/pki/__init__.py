"""The folder pki/: the gateway's own certificates, whom it trusts, and who has been revoked."""
