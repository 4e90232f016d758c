\ A workshop makes chairs and tables from limited wood and hours.
Maximize
 profit: 4 chairs + 5 tables
Subject To
 wood: chairs + 2 tables <= 10
 hours: 3 chairs + 2 tables <= 18
End
