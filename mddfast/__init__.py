from mddfast._errors import MddfastWarning as MddfastWarning
