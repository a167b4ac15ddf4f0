"""Spend a budget where a unit of money saves the most. docs/budget.md gives the method.

    search        The passes that find one price on money, and spend what that price leaves.
    large_orders  Which of the large orders near that price to place.
    knapsack      The best mix of the few lines that lie closest to that price.
    actions       What the search sends back to the lines: each changes their quantities.
    bids          What each line would buy at each price.

Money is counted in whole ticks, so that its sums are exact in any order.
"""
