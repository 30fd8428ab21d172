from ..base import BackendUnavailableError
class DeviceFaultError(BackendUnavailableError): pass
class CudaBackend:
    def __init__(self): raise BackendUnavailableError("no")
