"""The inviscid tendencies, and the transport of tracers."""
