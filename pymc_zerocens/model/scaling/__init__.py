"""The numbers with which NUTS sees a posterior that is nearly a standard normal.

They come from a Gaussian approximation to the likelihood, about the EM solution or about early
draws. They define a change of variables, so poor ones slow the sampler but change no answer.
"""
