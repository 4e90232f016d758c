\ File written by HiGHS .lp file handler
max
 obj: +1 c0 -2 c1 +0.5 c3 +3 c4 + [ -2 c0 * c0 +2 c0 * c1 -4 c1 * c1  ]/2  +2.5
st
 mixlo: -1 c0 +1 c1 +2 c2 >= +1
 mixup: -1 c0 +1 c1 +2 c2 <= +4
 cap: +3 c0 +1 c3 -3 c4 <= +0
bounds
 -inf <= c0 <= 5
 -inf <= c1 <= -1
 c2 free
 -3 <= c3 <= 4
 c4 <= 7
end
