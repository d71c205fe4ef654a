!> A copy of the matrix by rows, for forming a row of the tableau. Each row keeps the columns that
!> may enter the basis ahead of the others, so the product never touches the rest.
module thalweg_simplex_row_matrix
    use thalweg_kinds, only: dp
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: packed_vector
    use thalweg_sparse_triangle, only: add_multiple, negligible
    implicit none
    private

    ! With fewer multiplications than this for each column, listing the nonzeros as they arise is
    ! quicker than looking for them afterwards.
    real(dp), parameter :: listing_fraction = 0.5_dp

    type, public :: row_matrix
        private
        !> Row i starts at start(i), and its included columns end at last(i).
        integer, allocatable :: start(:), last(:), index(:)
        real(dp), allocatable :: value(:)
        !> Entry k of the matrix by columns is entry place(k) here, and origin is the inverse.
        integer, allocatable :: place(:), origin(:)
        real(dp), allocatable :: total(:)
    contains
        procedure, non_overridable :: create, include, exclude, multiply
    end type row_matrix

contains

    !> Copy a, with the columns j for which included(j) is not zero.
    subroutine create(self, a, included, stat)
        class(row_matrix), intent(out) :: self
        type(sparse_matrix), intent(in) :: a
        real(dp), intent(in) :: included(:)
        integer, intent(out) :: stat
        integer, allocatable :: back(:)
        integer :: i, j, k, e

        k = a%nonzeros()
        allocate (self%start(a%rows + 1), self%last(a%rows), self%index(k), self%value(k), &
            self%place(k), self%origin(k), self%total(a%columns), back(a%rows), stat=stat)
        if (stat /= 0) return
        self%total = 0
        self%start = 0
        do k = 1, a%nonzeros()
            self%start(a%index(k) + 1) = self%start(a%index(k) + 1) + 1
        end do
        self%start(1) = 1
        do i = 1, a%rows
            self%start(i + 1) = self%start(i + 1) + self%start(i)
        end do
        ! The included columns fill each row from the front, and the others from the back.
        self%last(:) = self%start(:a%rows) - 1
        back(:) = self%start(2:)
        do j = 1, a%columns
            do k = a%start(j), a%start(j + 1) - 1
                i = a%index(k)
                if (included(j) /= 0) then
                    self%last(i) = self%last(i) + 1
                    e = self%last(i)
                else
                    back(i) = back(i) - 1
                    e = back(i)
                end if
                self%index(e) = j
                self%value(e) = a%value(k)
                self%place(k) = e
                self%origin(e) = k
            end do
        end do
    end subroutine create

    pure subroutine include(self, a, j)
        class(row_matrix), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        integer, intent(in) :: j
        integer :: i, k

        do k = a%start(j), a%start(j + 1) - 1
            i = a%index(k)
            if (self%place(k) <= self%last(i)) return
            self%last(i) = self%last(i) + 1
            call exchange(self, self%place(k), self%last(i))
        end do
    end subroutine include

    pure subroutine exclude(self, a, j)
        class(row_matrix), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        integer, intent(in) :: j
        integer :: i, k

        do k = a%start(j), a%start(j + 1) - 1
            i = a%index(k)
            if (self%place(k) > self%last(i)) return
            call exchange(self, self%place(k), self%last(i))
            self%last(i) = self%last(i) - 1
        end do
    end subroutine exclude

    pure subroutine exchange(self, e, f)
        type(row_matrix), intent(inout) :: self
        integer, value :: e, f
        real(dp) :: value
        integer :: index, origin

        index = self%index(e)
        value = self%value(e)
        origin = self%origin(e)
        self%index(e) = self%index(f)
        self%value(e) = self%value(f)
        self%origin(e) = self%origin(f)
        self%place(self%origin(e)) = e
        self%index(f) = index
        self%value(f) = value
        self%origin(f) = origin
        self%place(origin) = f
    end subroutine exchange

    !> The product of the row vector y and the included columns.
    pure subroutine multiply(self, y, product)
        class(row_matrix), intent(inout) :: self
        type(packed_vector), intent(in) :: y
        type(packed_vector), intent(inout) :: product
        integer :: i, j, k, e, work, listed, next
        real(dp) :: factor

        work = 0
        do k = 1, y%count
            work = work + self%last(y%index(k)) - self%start(y%index(k)) + 1
        end do
        next = 1
        if (work < listing_fraction*size(self%total)) then
            ! A column may be listed twice, if its sum passes through zero. It is packed once.
            listed = 0
            do k = 1, y%count
                i = y%index(k)
                factor = y%value(k)
                do e = self%start(i), self%last(i)
                    j = self%index(e)
                    product%index(listed + 1) = j
                    listed = listed + merge(0, 1, abs(self%total(j)) > 0)
                    self%total(j) = self%total(j) + factor*self%value(e)
                end do
            end do
            do k = 1, listed
                call move_out(product%index(k), self%total, product%index, product%value, next)
            end do
        else
            do k = 1, y%count
                i = y%index(k)
                call add_multiple(y%value(k), self%start(i), self%last(i), self%index, self%value, &
                    self%total)
            end do
            do j = 1, size(self%total)
                call move_out(j, self%total, product%index, product%value, next)
            end do
        end if
        product%count = next - 1
    end subroutine multiply

    pure subroutine move_out(j, total, index, value, next)
        integer, value :: j
        real(dp), intent(inout) :: total(*), value(*)
        integer, intent(inout) :: index(*), next

        index(next) = j
        value(next) = total(j)
        next = next + merge(1, 0, abs(total(j)) > negligible)
        total(j) = 0
    end subroutine move_out

end module thalweg_simplex_row_matrix
