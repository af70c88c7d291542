"""The mathematics of qtomo, with no socket, file or job in it.

Some words that recur, for a state of N qubits and dimension D = 2^N:

- A *row* is one outcome of one setting. It has an effect E_m and a share f_m of all the shots.
- An *atom* is a pure state in a mixture, and the *floor* is the weight of white noise, I/D.
- A *sweep* is one pass over all rows. It is the unit of cost.
- *G* = Σ (f_m / p_m) E_m is the gradient of the log-likelihood with respect to the state.
"""
