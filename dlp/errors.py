"""What dlp raises. A message names the place, the cause and the remedy."""


class DlpError(Exception):
    """The base of every error that dlp raises on purpose."""


class InputError(DlpError, ValueError):
    """An argument, an array or a model file that cannot be used."""


class StoreError(DlpError):
    """A store that is missing, foreign, incomplete or damaged, or that cannot be written."""


class ResourceError(DlpError):
    """Too little memory or scratch space for the work."""


class ClusterError(DlpError):
    """A cluster that cannot be reached, or cannot do the work."""


class DlpWarning(UserWarning):
    """Input that was accepted under an interpretation the user should know of."""
