"""`python -m tollwise`"""

from tollwise.cli import main

main()
