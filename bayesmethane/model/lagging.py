"""The lag for the parts of the chain. Numba and PyTensor are imported only when it is applied."""

import numpy as np

from bayesmethane.arrays import Value


def lagged(x: Value, step_s: Value, response_s: Value, delay_s: Value) -> Value:
    """`lag.forward`, for tensors or for arrays with draws in front."""
    if not isinstance(x, np.ndarray):
        from bayesmethane.model.lag_op import Lag

        return Lag()(x, step_s, response_s, delay_s)
    from bayesmethane.model.lag import RESULT, forward

    arrays = np.array(np.broadcast_arrays(x, step_s, response_s, delay_s), float)
    each = arrays.reshape(4, -1, arrays.shape[-1]).swapaxes(0, 1)
    return np.reshape([forward(*one)[RESULT].copy() for one in each], arrays.shape[1:])
