"""What each account may do and owes, worked out from the catalogue file and from what people did and were told.

It imports nothing from the engine or the sandbox, and does its arithmetic another way: in fractions, and on whole
seconds. From Stripe it learns only how collection went: which invoices there are, and when they failed or were paid.
"""
