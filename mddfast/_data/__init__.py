"""Turns what users pass into checked float64 arrays.

`columns` converts one argument, and `rows` decides which rows all the arguments share. `lags`,
`panel`, `groups` and `weights` describe how those rows relate, and `time_order` checks their
times. `conditioning` and `whitening` put X in the metric of the distances.
`labels` puts the user's labels back on results.
"""
