export const isCheap = ({ price }: { price: number }): boolean => price < 10_000;
export const isDear = ({ price }: { price: number }): boolean => price >= 1_000_000;
