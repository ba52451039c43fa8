"""The missingness model under MAR: a multinomial logit for each history of statuses."""
