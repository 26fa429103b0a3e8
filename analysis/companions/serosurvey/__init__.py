"""Prevalence, incidence and dropout in a serosurvey of groups over rounds."""
