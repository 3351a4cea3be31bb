import { transaction } from 'stowdb';
import { orders, products } from './db.mjs';

export function placeOrder(account: string, wanted: Record<string, number>) {
  return transaction([orders, products], (o, p) => {
    const lines = Object.entries(wanted).map(([id, count]) => {
      if (!Number.isInteger(count) || count < 1) throw new Error(`Cannot order ${count} of ${id}`);
      const product = p.findOneAndUpdate({ id, stock: { $gte: count } }, { $inc: { stock: -count } });
      if (!product) throw new Error(`Not enough ${id} in stock`);
      return { product: id, count, cents: product.cents };
    });
    const last = o.findOne({}, { sort: { id: -1 } });
    return o.insertOne({ id: (last?.id ?? 0) + 1, account, lines });
  });
}

export function salesSince(since: Date) {
  return orders.aggregate<{ name: string; sold: number; cents: number }>([
    { $match: { created: { $gte: since } } },
    { $unwind: '$lines' },
    {
      $group: {
        _id: '$lines.product',
        sold: { $sum: '$lines.count' },
        cents: { $sum: { $multiply: ['$lines.count', '$lines.cents'] } },
      },
    },
    { $lookup: { from: products, localField: '_id', foreignField: 'id', as: 'product' } },
    { $project: { _id: 0, name: { $first: '$product.name' }, sold: 1, cents: 1 } },
    { $sort: { cents: -1 } },
  ]);
}

export function pageOfOrders(account: string, before = Infinity, limit = 20) {
  const page = orders.find({ account, id: { $lt: before } }, { sort: { id: -1 }, limit });
  return { page, next: page.length === limit ? page.at(-1)?.id : undefined };
}
