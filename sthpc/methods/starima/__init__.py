"""Space-time ARIMA models, after Pfeifer and Deutsch. A series is an array of (time, site).

A model        model, transfer, links, levels, operators, weights
Its fit        estimation, which draws on fitting, gauss_newton, least_squares, link_solver, shifts
               and bias; and for missing values on gaps and gap_uncertainty
Its terms      workflow, which draws on identification, link_search, seasons, aliasing, selection
Its use        assessment, forecasting, evaluation, intervention, control, simulation
"""
