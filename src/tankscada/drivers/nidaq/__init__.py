"""NI-DAQmx, local or over gRPC."""
