/** What the editor offers. A test compares these with the tables in the docs. */

const words = (text: string): string[] => text.trim().split(/\s+/);

export const QUERY_OPERATORS = words(`
  $eq $ne $gt $gte $lt $lte $in $nin $exists $type $regex $options $mod $size $all $elemMatch $not $and $or $nor
  $expr $text $search $prefix`);

export const STAGES = words(`
  $match $sort $skip $limit $sample $project $set $addFields $unset $replaceRoot $replaceWith $unwind $group $count
  $sortByCount $bucket $bucketAuto $setWindowFields $facet $lookup $graphLookup $unionWith`);

export const ACCUMULATORS = words(`
  $sum $avg $stdDevPop $stdDevSamp $median $percentile $count $min $max $minN $maxN $first $last $firstN $lastN $top
  $bottom $topN $bottomN $push $addToSet $mergeObjects $rank $denseRank $documentNumber $shift`);

export const EXPRESSIONS = words(`
  $add $subtract $multiply $divide $mod $abs $ceil $floor $round $trunc $pow $sqrt $exp $ln $log $log10 $sum $avg
  $min $max $stdDevPop $stdDevSamp $median $percentile $eq $ne $gt $gte $lt $lte $cmp $and $or $not $cond $ifNull
  $switch $let $literal $concat $toLower $toUpper $trim $ltrim $rtrim $split $strLenCP $strLenBytes $substrCP
  $substr $substrBytes $indexOfCP $indexOfBytes $strcasecmp $replaceOne $replaceAll $regexMatch $regexFind
  $regexFindAll $size $arrayElemAt $first $last $firstN $lastN $minN $maxN $slice $concatArrays $reverseArray
  $sortArray $zip $in $indexOfArray $range $map $filter $reduce $anyElementTrue $allElementsTrue $setUnion
  $setIntersection $setDifference $setIsSubset $setEquals $mergeObjects $objectToArray $arrayToObject $getField
  $setField $unsetField $type $isArray $isNumber $convert $toString $toInt $toLong $toDouble $toBool $toDate $year
  $month $dayOfMonth $hour $minute $second $millisecond $dayOfYear $dayOfWeek $week $isoDayOfWeek $isoWeek
  $isoWeekYear $dateAdd $dateSubtract $dateDiff $dateTrunc $dateFromParts $dateToParts $dateFromString $dateToString
  $meta`);
