"""The support console. It is built as the billing page is: on the server, with no script."""
