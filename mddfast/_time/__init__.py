"""Time, for the reader, the lags of a panel, the checks of order and forecasts alike.

The parser turns labels into times, which are NumPy dates or plain numbers. `spellings` reads one
label, `text` a column of them, and `codes` a column of numbers such as 202012. The reader calls
these on its Arrow columns, and `labels` calls them on a pandas index. `names` knows what columns
of times are called.

`calendar` infers the step from the times. With it, the `TimeAxis` in `axis` gives each row its
period, and `future` writes the labels that follow, in the spelling that `patterns` learns. Nothing
here imports pandas or Arrow.
"""
