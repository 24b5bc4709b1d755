"""The search by values, for functions whose differences are spoilt by noise or kinks."""
