"""The interface of the `pslpython` package, of 2.4 and earlier. A script needs only this prefix in its imports."""
