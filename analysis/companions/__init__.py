"""The two companion studies: Ethiopian serosurveys, and a synthesis of fatality rates."""
